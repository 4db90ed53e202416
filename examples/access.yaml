# yaml-language-server: $schema=../schemas/access.schema.json
# Two teams on the demo rack. Replace each hash with one from `busway token NAME`.
version: 1
tenants:
  team-a:
    token-sha256: aaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaa
    max-hold-ms: 5000
    max-reservation-ms: 3600000
    grants:
      - { path: i2c1/0/0x72/0, allow: [read, write, lock, reserve] }
      - { dpio: host-reset, allow: [read, write] }
  team-b:
    certificate: team-b.lab.example
    max-hold-ms: 5000
    grants:
      - { path: i2c1/0/0x72/1, allow: [read, write, lock] }
      - { path: regulator, allow: [read, write], registers: [0x00] }
  operator:
    token-sha256: bbbbbbbbbbbbbbbbbbbbbbbbbbbbbbbbbbbbbbbbbbbbbbbbbbbbbbbbbbbbbbbb
    grants:
      - { path: "*", allow: [read, write, lock, reserve, configure, admin] }
      - { gpio: "*", allow: [read, write, configure] }
      - { dpio: "*", allow: [read, write, configure] }
