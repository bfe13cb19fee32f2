# Service type 1 is multimedia telephony. Type 2 is a one-number service, which is paid by the month.
key: service-types
rows:
  - set: [1, 2]
    keep: [AS1]
    prune: [AS2]
  - set: [1, 2, 3]
    keep: [AS1]
    prune: [AS2, AS3]
  - set: [1, 3, 5]
    keep: [AS1, AS5]
    prune: [AS3]
