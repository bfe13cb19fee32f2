# Prepaid credit. Alice has 0.25, which the web uses slowly and video three times as fast.
#   upfcups replay pcaps/prepaid/traffic.pcap --policy pcaps/prepaid/policy.yaml

subscribers:
  - name: alice
    address: 10.45.0.2
    balance: 0.25
  - name: bob
    address: 10.45.0.3
    balance: 1

rules:
  - id: dns
    filters: udp 53
    charging: none
  - id: video
    filters: 192.0.2.0/24
    charging-key: 20
  - id: web
    charging-key: 10

charging-keys:
  10: { price: 0.01 per kB }
  20: { price: 0.03 per kB }

credit:
  grant: 4 kB
  threshold: 75%
  holding-time: 10 s
  # With no credit left, only the top-up page is open.
  final-action: restrict
  allow: 198.51.100.80
