package main

import (
	"testing"

	"github.com/osierfs/osier/internal/testing/testkit"
)

// countCompiles follows a script that has made a project, and has defined the functions build and
// edit. The build must run its compiler through the program "counted". The edit shows that the
// count is not blind.
const countCompiles = `
	cat > $HOST/bin/counted <<-'END'
		#!/bin/sh
		# A question about the compiler's version or target is not a compilation.
		case "$*" in *-V=full* | *-vV* | *--print*) ;; *) echo "$*" >> $HOST/compiled ;; esac
		exec "$@"
	END
	chmod +x $HOST/bin/counted; export -f build edit
	compiles() { : > $HOST/compiled; "$@" > $HOST/out 2>&1 || { cat $HOST/out >&2; return 1; }; wc -l < $HOST/compiled; }

	count=$(compiles build); test $count -gt 0
	count=$(compiles inside build --rm); same $count 0
	count=$(compiles inside 'edit; build' --rm); test $count -gt 0
	count=$(compiles build); same $count 0`

func TestMakeInARunCompilesNothing(t *testing.T) {
	testkit.NeedTools(t, "make", "gcc")
	// The objects have absolute paths in their rules, as those of CMake and of "gcc -MD" often do.
	runScript(t, `
		mkdir a; ln -s "$MNT/a" $HOST/a; cd $HOST/a
		echo '#define STATUS 0' > status.h; printf '#include <status.h>\nint main(void) { return STATUS; }\n' > main.c
		printf 'program: main.o\n\t$(CC) -o $@ $^\nCFLAGS = -MD -I$(PWD)\n-include main.d\n' > Makefile
		build() { make CC="counted gcc"; }
		edit() { echo '#define STATUS 1' > status.h; }`+countCompiles)
}

func TestGoBuildInARunCompilesNothing(t *testing.T) {
	testkit.NeedTools(t, "go")
	// A package that imports nothing, and is not a program, needs none of the standard library built.
	runScript(t, `
		mkdir -p a/inner; cd a; export GOCACHE=$HOST/cache GOFLAGS=-buildvcs=false GOWORK=off GOTOOLCHAIN=local GOPROXY=off
		printf 'module tiny\ngo 1.20\n' > go.mod; echo 'package inner; func N() int { return 1 }' > inner/inner.go
		echo 'package tiny; import "tiny/inner"; var N = inner.N()' > tiny.go
		build() { go build -toolexec counted ./...; }
		edit() { echo 'func M() {}' >> inner/inner.go; }`+countCompiles+`
		# At another path all is compiled again.
		cd "$(osier fork .)"; count=$(compiles build); same $count 2`)
}

func TestCargoBuildInARunCompilesNothing(t *testing.T) {
	testkit.NeedTools(t, "cargo")
	runScript(t, `
		mkdir -p a/src; cd a; export RUSTC_WRAPPER=counted CARGO_HOME=$HOST/cargo CARGO_TARGET_DIR=target
		printf '[package]\nname = "tiny"\nversion = "0.1.0"\nedition = "2021"\n' > Cargo.toml; echo 'pub fn n() {}' > src/lib.rs
		build() { cargo build --offline; }
		edit() { echo 'pub fn m() {}' >> src/lib.rs; }`+countCompiles)
}
