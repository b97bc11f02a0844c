package main

import (
	"archive/tar"
	"bufio"
	"bytes"
	"errors"
	"io"
	"io/fs"
	"log"
	"os"
	"path"
	"path/filepath"
	"strings"

	"github.com/zeebo/xxh3"
)

// needle is what the BetrFS papers search Linux for.
const needle = "cpu_to_be64"

// A digest stands for the names and contents in a tree, in any order.
type digest struct {
	entries int
	sum     uint64
}

func (d *digest) add(name string, contents []byte) {
	d.entries++
	d.sum += xxh3.HashSeed(contents, xxh3.HashString(name))
}

// digestOf reads everything in a folder, except any .git in it.
func digestOf(top string) (d digest) {
	check(filepath.WalkDir(top, func(name string, e fs.DirEntry, err error) error {
		var contents []byte
		switch {
		case err != nil || name == top:
			return err
		case e.Name() == ".git":
			return fs.SkipDir
		case e.Type().IsRegular():
			contents = must(os.ReadFile(name))
		case !e.IsDir():
			contents = []byte(must(os.Readlink(name)))
		}
		d.add(name[len(top)+1:], contents)
		return nil
	}))
	return d
}

// A source describes the archive of the Linux source, so that a suite can check its results.
type source struct {
	digest
	top     string // its one directory
	matches int    // lines with the needle
}

// source reads the archive, which also brings it into the kernel's cache.
func (o *options) source() *source {
	if o.archive == "" {
		log.Fatal("this suite needs -tree: see docs/benchmarks.md")
	}
	f := must(os.Open(o.archive))
	defer f.Close()
	var contents bytes.Buffer
	s := new(source)
	archive := tar.NewReader(bufio.NewReader(f))
	for {
		contents.Reset()
		h, err := archive.Next()
		if errors.Is(err, io.EOF) {
			return s
		}
		check(err)
		must(contents.ReadFrom(archive))
		for line := range bytes.Lines(contents.Bytes()) {
			if bytes.Contains(line, []byte(needle)) {
				s.matches++
			}
		}
		contents.WriteString(h.Linkname)
		s.add(path.Clean(h.Name), contents.Bytes())
		s.top, _, _ = strings.Cut(path.Clean(h.Name), "/")
	}
}

func (o *options) unpack(dir string) { unpackArchive(o.archive, dir) }

func unpackArchive(archive, dir string) {
	check(os.MkdirAll(dir, 0o755))
	run("tar", "-xf", archive, "-C", dir)
}

// load puts the source in a new directory by the system's quickest way, durably.
func (t *trial) load(dir string) { t.loadArchive(t.archive, dir) }

func (t *trial) loadArchive(archive, dir string) {
	if t.isOsier {
		run(t.osier, "import", archive, dir)
	} else {
		unpackArchive(archive, dir)
		t.sync()
	}
}
