# Rules that a CP function activates by name or by ID. docs/configuration.md lists every key.

# An Application ID stands for these flows, in a PDR or in a quota's exemptions.
applications:
  top-up-portal: permit out 6 from 192.0.2.10 443 to assigned
  video:
    - permit out ip from 198.51.100.0/24 to assigned
    - permit out ip from 2001:db8:f00::/48 to assigned

predefined:
  # Activate Predefined Rules names one PDR or a group. The activating PDR gives the tunnel, the address and the precedence.
  pdrs:
    zero-rated:
      - application: top-up-portal
      - filters: permit out 17 from any 53 to assigned
    video-pass:
      application: video
      qers: 1
      urrs: 1
    no-mail:
      filters: permit out 6 from any 25 to assigned
      far: 1

  # On the wire these IDs have the top bit set: 1 is 0x80000001.
  fars:
    - id: 1
      action: drop
  qers:
    - id: 1
      uplink-mbr: 1 Mbit/s
      downlink-mbr: 4 Mbit/s
  urrs:
    - id: 1
      method: [volume, time]
      triggers: [VOLTH, PERIO]
      volume-threshold: 500 MB
      period: 10 min
