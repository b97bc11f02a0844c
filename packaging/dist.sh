#!/usr/bin/env bash
# Builds what a release consists of, into dist/. The same commit and Go give the same bytes.
set -euo pipefail
cd "$(dirname "$0")/.."
umask 022
export LC_ALL=C CGO_ENABLED=0
export SOURCE_DATE_EPOCH=${SOURCE_DATE_EPOCH:-$(git log -1 --format=%ct 2>/dev/null || date +%s)}

command -v dpkg-deb >/dev/null || { echo "make dist needs dpkg-deb, from the dpkg package" >&2; exit 2; }
version=$(sed -n 's/^const Version = "\(.*\)"$/\1/p' internal/cli/cli.go)
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
usr=$work/root/usr

# Prints Osier's licence, and that of everything that is linked into it.
licences() {
	local name folder
	cat LICENSE
	{
		echo "Go $(go env GOROOT)"
		go list -deps -f '{{with .Module}}{{if not .Main}}{{.Path}} {{.Dir}}{{end}}{{end}}' ./cmd/osier | sort -u
	} | while read -r name folder; do
		printf '\n\n===== %s =====\n\n' "$name"
		# Debian keeps Go's elsewhere. Any other that is missing is an error.
		find "$folder/" -maxdepth 1 \( -iname '*licen[cs]e*' -o -name 'NOTICE*' \) -type f | sort | xargs -rd '\n' cat | grep '' ||
			{ [ "$name" = Go ] && cat /usr/share/doc/golang-*-go/copyright; } ||
			{ echo "there is no licence in $folder" >&2; exit 2; }
	done
}

# Lays out all that is the same on each architecture.
lay_out() {
	mkdir -p "$work/root/DEBIAN" "$work/man" "$usr"/{bin,sbin}
	ln -s ../bin/osier "$usr/sbin/mount.fuse.osier"
	for manager in system user; do
		install -Dm644 "packaging/$manager.service" "$usr/lib/systemd/$manager/osier@.service"
	done

	install -Dm644 packaging/apparmor "$usr/share/osier/apparmor"
	install -t "$work/root/DEBIAN" packaging/{postinst,postrm}

	go run -tags manual ./cmd/osier "$work/man"
	gzip -9n "$work"/man/*
	for section in 1 8; do
		install -Dm644 -t "$usr/share/man/man$section" "$work"/man/*.$section.gz
	done

	go build -o "$work/osier" ./cmd/osier
	for pair in bash:bash-completion/completions/osier zsh:zsh/vendor-completions/_osier fish:fish/vendor_completions.d/osier.fish; do
		"$work/osier" completion "${pair%:*}" | install -Dm644 /dev/stdin "$usr/share/${pair#*:}"
	done

	install -Dm644 dist/LICENSES.txt "$usr/share/doc/osier/copyright"
	cp -r --no-preserve=mode README.md CONTRIBUTING.md docs "$usr/share/doc/osier"
}

rm -rf dist
mkdir dist
licences >dist/LICENSES.txt
lay_out
for arch in amd64 arm64; do
	GOOS=linux GOARCH=$arch go build -trimpath -ldflags='-s -w' -o "dist/osier-linux-$arch" ./cmd/osier
	install "dist/osier-linux-$arch" "$usr/bin/osier"
	kib=$(find "$usr" -type f -printf '%s\n' | awk '{ sum += int(($1 + 1023) / 1024) } END { print sum }')
	sed "s/@VERSION@/$version/; s/@ARCH@/$arch/; s/@KIB@/$kib/" packaging/control >"$work/root/DEBIAN/control"
	(cd "$work/root" && find usr -type f | sort | xargs -d '\n' md5sum >DEBIAN/md5sums)
	dpkg-deb --root-owner-group -Zxz --build "$work/root" dist >/dev/null
done
(cd dist && sha256sum osier* | tee SHA256SUMS)
