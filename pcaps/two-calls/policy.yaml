# Per-call volumes. Calls that overlap take different service identifiers, and so get containers of their own.
#   upfcups replay pcaps/two-calls/traffic.pcap --policy pcaps/two-calls/policy.yaml --records calls.csv

services:
  - ims-service: urn:urn-7:3gpp-service.ims.icsi.mmtel
    charging-key: 30
    service-ids: 301-302

subscribers:
  - name: alice
    address: 10.45.0.2
    calls:
      - icid: call-a
        ims-service: urn:urn-7:3gpp-service.ims.icsi.mmtel
        start: 1 s
        end: 7 s
        media:
          - { type: audio, flows: udp 192.0.2.77 5004 }
      - icid: call-b
        ims-service: urn:urn-7:3gpp-service.ims.icsi.mmtel
        start: 4 s
        end: 10 s
        media:
          - { type: audio, flows: udp 192.0.2.77 5006 }
          - { type: video, flows: udp 192.0.2.77 5008 }

rules:
  - id: web
    charging-key: 10
