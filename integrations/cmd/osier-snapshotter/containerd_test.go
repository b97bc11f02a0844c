package main

import (
	"runtime"
	"testing"

	"github.com/osierfs/osier/internal/testing/testkit"
)

// makeImage writes image.tar, whose second layer adds a file and removes one.
const makeImage = `
	mkdir -p image {one,two}/etc; furnish one
	for tool in sh cat head stat test wc; do ln -s busybox one/bin/$tool; done
	echo gone > one/etc/old; echo hello > two/etc/new; touch two/etc/.wh.old
	mknod one/zero c 1 5; chmod 666 one/zero; touch one/setuid; chmod 4755 one/setuid
	for layer in one two; do tar -C $layer -cf image/$layer.tar .; done
	sum() { sha256sum < image/$1.tar | cut -c-64; }
	echo '{"architecture":"'$1'","os":"linux","config":{"Env":["PATH=/bin"]},
		"rootfs":{"type":"layers","diff_ids":["sha256:'$(sum one)'","sha256:'$(sum two)'"]}}' > image/config.json
	echo '[{"Config":"config.json","RepoTags":["localhost/tiny:1"],"Layers":["one.tar","two.tar"]}]' > image/manifest.json
	tar -C image -cf image.tar manifest.json config.json one.tar two.tar
`

func TestContainerRuns(t *testing.T) {
	testkit.NeedTools(t, "containerd", "ctr", "runc", "busybox")
	s := mounted(t)
	start(t, s, "c")
	s.Sh(`cd "$HOST"`+makeImage+`
		cat > containerd.toml <<-END
			version = 2
			root = "$HOST/lib"
			state = "$HOST/run"
			disabled_plugins = ["io.containerd.grpc.v1.cri", "io.containerd.internal.v1.opt"]
			[grpc]
			address = "$HOST/containerd.sock"
			[proxy_plugins.osier]
			type = "snapshot"
			address = "$HOST/c.sock"
		END
		containerd -c containerd.toml &> containerd.log &
		trap 'kill $!; wait' EXIT
		export CONTAINERD_ADDRESS=$HOST/containerd.sock CONTAINERD_SNAPSHOTTER=osier CONTAINERD_NAMESPACE=osier-test-$$
		await test -S containerd.sock
		ctr image import image.tar
		run() { timeout 60 ctr run --rm --runc-root "$HOST/runc" --fifo-dir "$HOST/fifo" --cgroup "" localhost/tiny:1 "c$RANDOM" sh -ec "$1" < /dev/null; }
		same "$(run 'cat /etc/new; test ! -e /etc/old; echo changed > /etc/new; head -c 3 /zero | wc -c; stat -c %a /setuid' | xargs)" "hello 3 4755"
		same "$(run 'cat /etc/new')" hello
		run 'cat /proc/mounts' | grep ' / fuse.osier ' | has -v 'nosuid\|nodev'
		ctr image rm --sync localhost/tiny:1
		same "$(ls "$MNT/c/snapshots")" ""`, runtime.GOARCH)
}
