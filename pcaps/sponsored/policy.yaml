# Sponsored data. A shop pays for the traffic to its servers, under the same charging key as the rest.
#   upfcups replay pcaps/sponsored/traffic.pcap --policy pcaps/sponsored/policy.yaml

sponsors:
  shop:
    threshold: 5 kB

subscribers:
  - name: alice
    address: 10.45.0.2
    sponsors: shop
  - name: bob
    address: 10.45.0.3
    sponsors: shop
  # Carol's profile authorises no sponsor, so she pays for everything.
  - name: carol
    address: 10.45.0.4

rules:
  - id: shop
    filters: 192.0.2.0/24
    charging-key: 10
    sponsor: shop
    # The shop withdraws its sponsorship here.
    until: 8 s
  - id: web
    charging-key: 10
