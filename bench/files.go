package main

import (
	"errors"
	"io"
	"io/fs"
	"os"

	"golang.org/x/sys/unix"

	"github.com/osierfs/osier/volume"
)

// A file is an [os.File] or a [volume.File].
type file interface {
	io.ReadWriteCloser
	io.WriterAt
	Sync() error
	ReadDir(n int) ([]fs.DirEntry, error)
}

// files reaches a trial's files as a Go program would: by system calls, or through package volume.
type files struct {
	*trial
	volume *volume.Volume // nil for system calls
}

// openFiles needs no Close: the trial's stop closes any volume.
func (t *trial) openFiles() *files {
	f := &files{trial: t}
	f.open()
	return f
}

func (f *files) open() {
	if f.inProcess {
		f.volume = must(volume.Open(f.path("store"), &volume.Options{CacheBytes: f.cacheBytes}))
		f.stop = func() { check(f.volume.Close()) }
	}
}

func (f *files) restartCold() {
	f.trial.restartCold()
	f.open()
}

func (f *files) sync() {
	if f.volume != nil {
		check(f.volume.Sync())
	} else {
		f.trial.sync()
	}
}

func (f *files) openFile(name string, flag int) file {
	if f.volume != nil {
		return must(f.volume.OpenFile(name, flag, 0o644))
	}
	// os.OpenFile would spend four more system calls on trying to add the file to Go's poller.
	path := f.dir + "/" + name
	return os.NewFile(uintptr(must(unix.Open(path, flag|unix.O_CLOEXEC, 0o644))), path)
}

func (f *files) create(name string, data []byte) {
	out := f.openFile(name, os.O_WRONLY|os.O_CREATE|os.O_EXCL)
	if len(data) > 0 {
		must(out.Write(data))
	}
	check(out.Close())
}

func (f *files) read(name string) []byte {
	in := f.openFile(name, os.O_RDONLY)
	defer in.Close()
	return must(io.ReadAll(in))
}

func (f *files) mkdirAll(name string) {
	if f.volume != nil {
		check(f.volume.MkdirAll(name, 0o755))
	} else {
		check(os.MkdirAll(f.path(name), 0o755))
	}
}

func (f *files) unlink(name string) {
	if f.volume != nil {
		check(f.volume.Remove(name))
	} else {
		check(os.Remove(f.path(name)))
	}
}

// list calls each for the entries of a directory.
func (f *files) list(name string, each func(fs.DirEntry)) {
	dir := f.openFile(name, os.O_RDONLY)
	defer dir.Close()
	for {
		entries, err := dir.ReadDir(1024)
		if errors.Is(err, io.EOF) {
			return
		}
		for _, e := range must(entries, err) {
			each(e)
		}
	}
}
