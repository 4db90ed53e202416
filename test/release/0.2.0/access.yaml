# Every key that this release's access files can have. Each token is its tenant's name, but for "rotated".
$schema: ../../../schemas/access.schema.json
version: 1
tenants:
  operator:
    token-sha256: 06e55b633481f7bb072957eabcf110c972e86691c3cfedabe088024bffe42f23
    grants:
      - { path: "*", allow: [read, write, lock, reserve, configure, admin] }
      - { dpio: "*", allow: [read, write, reserve] }
      - { gpio: "*", allow: [read, write, configure] }
  riser:
    token-sha256:
      [
        c6c672f9955057d6e85aeefc986075705e8a34137aafd7b3824a413fa9ab18d9,
        F42546D5ECDD452509808B2D6D0413B5A738C70A793B99CCF8ED6F423AAC83D3,
      ]
    max-hold-ms: 5000
    max-reservation-ms: 600000
    grants:
      - { path: i2c1/0/0x72/0, allow: [read, write, lock, reserve] }
      - { path: riser-mux/3, allow: [read, write, configure], undeclared: true }
      - { dpio: host-reset, allow: [read, write] }
      - { dpio: added-line, allow: [read] }
  tuner:
    token-sha256: fc7a2965fb8ca464e96c1816374803096712abaec3f948e00fdef748d81c5b3d
    grants:
      - { path: cpld, allow: [read, write], registers: [0x10, 0x11] }
      - { path: inlet, allow: [read] }
      - { gpio: soc/3, allow: [read, write] }
      - { gpio: aux, allow: [read] }
  monitor:
    certificate: monitor.lab.example
    grants:
      - { path: i2c2, allow: [read] }
  auditor:
    certificate: [retired.lab.example, auditor.lab.example]
    grants:
      - { path: smb0/1, allow: [read] }
  nobody:
    token-sha256: 6382b3cc881412b77bfcaeed026001c00d9e3025e66c20f6e7e92f079851462a
    grants: []
