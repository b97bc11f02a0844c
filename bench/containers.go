package main

import (
	"fmt"
	"log"
	"os"
	"path/filepath"
	"strings"
)

// osierForRoots has the flags that containers need.
var osierForRoots = mountWith("Osier", "--allow-other", "--allow-setuid", "--allow-devices")

const containerConfig = `lxc.include = /usr/share/lxc/config/common.conf
lxc.rootfs.path = %s:%s
lxc.uts.name = base
lxc.net.0.type = veth
lxc.net.0.hwaddr = 00:16:3e:00:00:01
`

// containers copies an LXC container with each system's own tool, and starts the last copy.
func containers(t *trial) {
	if t.root == "" {
		log.Fatal("this suite needs -root: see docs/benchmarks.md")
	}
	root := t.path("base/rootfs")
	backEnd := "dir"
	copies := repeats
	tool := []string{"lxc-copy"}
	check(os.Mkdir(t.path("base"), 0o755))
	t.makeCloneable(root)
	switch {
	case t.isOsier:
		tool = []string{t.osier + "-lxc-copy"}
	case t.format == "btrfs":
		backEnd = "btrfs"
		tool = append(tool, "--snapshot")
	default:
		copies = 3 // Each copies every file.
	}
	run("cp", "-aT", t.root, root)
	check(os.WriteFile(t.path("base/config"), fmt.Appendf(nil, containerConfig, backEnd, root), 0o644))
	t.sync()

	var name string
	for i := range copies {
		name = fmt.Sprint("copy", i)
		t.timeSynced("Copy and sync", func() {
			t.time("Copy", func() { run(tool[0], append(tool[1:], "-P", t.dir, "-n", "base", "-N", name)...) })
		})
	}
	root = t.path(name + "/rootfs")
	expect("the copy's programs", digestOf(root+"/usr"), digestOf(filepath.Join(t.root, "usr")))
	run("unshare", "--net", "lxc-start", "-P", t.dir, "-n", name, "-F", "--", "/bin/sh", "-c", "hostname > /seen")
	expect("the copy's host name", strings.TrimSpace(string(must(os.ReadFile(root+"/seen")))), name)
}
