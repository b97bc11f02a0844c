version: "2"

run:
  build-tags: [manual]

linters:
  default: standard
  enable:
    - bidichk
    - copyloopvar
    - depguard
    - durationcheck
    - errorlint
    - gocritic
    - intrange
    - misspell
    - nilerr
    - nolintlint
    - predeclared
    - revive
    - unconvert
    - unparam
    - usetesting
    - wastedassign
  settings:
    # Each layer may import only those of Osier's packages that it lists. Tests are free.
    depguard:
      rules:
        bottom: &layer
          list-mode: lax
          deny: [{pkg: github.com/osierfs/osier/, desc: "imports point down the layers in docs/architecture.md"}]
          files: ["**/internal/{assert,wire,device,acl,match,mountcall,cli,archive/decompress}/*.go", "!$test"]
          allow: [&assert github.com/osierfs/osier/internal/assert]
        storage:
          <<: *layer
          files: ["**/internal/{journal,space}/*.go", "!$test"]
          allow: [*assert, &device github.com/osierfs/osier/internal/device, &wire github.com/osierfs/osier/internal/wire]
        tree:
          <<: *layer
          files: ["**/internal/tree/*.go", "!$test"]
          allow: [*assert, *device, &space github.com/osierfs/osier/internal/space, *wire]
        engine:
          <<: *layer
          files: ["**/internal/engine/*.go", "!$test"]
          allow: [*assert, *device, &journal github.com/osierfs/osier/internal/journal, *space, &tree github.com/osierfs/osier/internal/tree, *wire]
        content:
          <<: *layer
          files: ["**/internal/content/*.go", "!$test"]
          allow: [*assert, &engine github.com/osierfs/osier/internal/engine]
        tarball:
          <<: *layer
          files: ["**/internal/tarball/*.go", "!$test"]
          allow: [*assert, &acl github.com/osierfs/osier/internal/acl]
        archive:
          <<: *layer
          files: ["**/internal/archive/*.go", "!$test"]
          allow: [*assert, github.com/osierfs/osier/internal/archive/decompress, &tarball github.com/osierfs/osier/internal/tarball]
        vfs:
          <<: *layer
          files: ["**/internal/vfs/*.go", "!$test"]
          allow: [*assert, *acl, &content github.com/osierfs/osier/internal/content, *device, *engine, *wire]
        whole-trees:
          <<: *layer
          files: ["**/internal/{transfer,query,check}/*.go", "!$test"]
          allow: [*assert, *acl, *content, *device, *engine, &match github.com/osierfs/osier/internal/match, *tarball, &vfs github.com/osierfs/osier/internal/vfs]
        public:
          <<: *layer
          files: ["**/{kv,object}/*.go", "!$test"]
          allow: [*assert, *content, *device, *engine, *wire]
        history:
          <<: *layer
          files: ["**/internal/history/*.go", "!$test"]
          allow: [*assert, &query github.com/osierfs/osier/internal/query, *vfs, *wire]
        volume:
          <<: *layer
          files: ["**/volume/*.go", "!$test"]
          allow: [*assert, *content, *device, *engine, &history github.com/osierfs/osier/internal/history, *query, *vfs]
        fork:
          <<: *layer
          files: ["**/internal/fork/*.go", "!$test"]
          allow: [*assert, *history, *vfs]
        mount:
          <<: *layer
          files: ["**/internal/mount/*.go", "!$test"]
          allow: [*assert, &mountcall github.com/osierfs/osier/internal/mountcall, *vfs]
        control:
          <<: *layer
          files: ["**/internal/control/*.go", "!$test"]
          allow: [*assert, *device, *engine, &fork github.com/osierfs/osier/internal/fork, *history, *mountcall, *match, &mount github.com/osierfs/osier/internal/mount, *query, &transfer github.com/osierfs/osier/internal/transfer, *vfs, *wire]
        daemon:
          <<: *layer
          files: ["**/internal/daemon/*.go", "!$test"]
          allow: [*assert, &control github.com/osierfs/osier/internal/control, *device, *engine, *mountcall, *mount, *vfs]
        storeflags:
          <<: *layer
          files: ["**/internal/cli/storeflags/*.go", "!$test"]
          allow: [*assert, &cli github.com/osierfs/osier/internal/cli, *engine]
        isolate:
          <<: *layer
          files: ["**/internal/isolate/*.go", "!$test"]
          allow: [*assert, *wire]
        git:
          <<: *layer
          files: ["**/internal/git/*.go", "!$test"]
          allow: [*assert, *control, *mountcall]
        adopt:
          <<: *layer
          files: ["**/internal/adopt/*.go", "!$test"]
          allow: [*assert, &archive github.com/osierfs/osier/internal/archive, *cli, *control, *device, *engine, &git github.com/osierfs/osier/internal/git, *mount, *transfer, *vfs]
        # These two must be initialized before package os, and so before the libraries.
        early-init:
          list-mode: strict
          files: ["**/internal/{mountcall,earlyinit}/*.go", "!$test"]
          allow: [encoding/base64$, errors$, io$, strconv$, syscall$, unsafe$, *mountcall]
        command:
          <<: *layer
          files: ["**/cmd/osier/*.go", "!$test"]
          allow: [*assert, github.com/osierfs/osier/internal/adopt, *archive, *cli, *control, &daemon github.com/osierfs/osier/internal/daemon, *engine, github.com/osierfs/osier/cmd/osier/internal/earlyinit, *fork, *git, *history, github.com/osierfs/osier/internal/isolate, *match, *mount, *query, *transfer, *vfs, github.com/osierfs/osier/internal/check]
        no-files:
          files: ["**/internal/{journal,space,tree,engine,content}/*.go", "!$test"]
          deny: [{pkg: os$, desc: "only package device touches a store's files"}]
    nolintlint:
      require-explanation: true
      require-specific: true
  exclusions:
    rules:
      # A deferred Close is for what was only read. Writers check theirs.
      - linters: [errcheck]
        source: '^\s*defer \w+\.Close\(\)$'

formatters:
  enable:
    - gofmt
    - goimports
  settings:
    goimports:
      local-prefixes:
        - github.com/osierfs/osier

issues:
  max-issues-per-linter: 0
  max-same-issues: 0
