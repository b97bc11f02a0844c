package main

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"time"
)

func buildLinux(t *trial) {
	s := t.source()
	tree := t.path("tree")
	t.load(tree)
	tree = filepath.Join(tree, s.top)
	t.restartCold() // Otherwise one system would start with the tree in the kernel's cache.
	run("make", "-C", tree, "tinyconfig")
	t.timeSynced("`make` of a tinyconfig Linux", func() { run("make", "-C", tree, fmt.Sprint("-j", runtime.NumCPU())) })
	expect("whether the kernel has its entry point", bytes.Contains([]byte(run("nm", tree+"/vmlinux")), []byte(" start_kernel\n")), true)
}

// repository returns a git repository of the source on the host, with its files in the kernel's cache.
func (o *options) repository() (string, digest) {
	s := o.source()
	host := filepath.Join(o.scratch, "repository")
	repository := filepath.Join(host, s.top)
	if _, err := os.Stat(host); err != nil {
		o.unpack(host)
		check(os.Remove(repository + "/.gitignore")) // Debian's ignores everything, which would spare git its walk.
		git := []string{"-C", repository, "-c", "core.bigFileThreshold=1", "-c", "core.compression=1", "-c", "user.name=bench", "-c", "user.email=bench"}
		for _, args := range [][]string{{"init"}, {"add", "--force", "."}, {"commit", "--message=all"}} {
			run("git", slices.Concat(git, args)...)
		}
	}
	run("sync", "--file-system", host)
	digestOf(repository + "/.git") // only to bring it into the cache
	return repository, digestOf(repository)
}

func everydayPrograms(t *trial) {
	repository, want := t.repository()
	t.timeSynced("`git clone` and sync", func() { run("git", "clone", repository, t.path("clone")) })
	expect("the clone", digestOf(t.path("clone")), want)

	time.Sleep(time.Second) // git rereads any file that is no older than its index.
	check(os.WriteFile(t.path("clone/kernel/untracked"), nil, 0o644))
	status := func() {
		expect("the status", run("git", "-C", t.path("clone"), "status", "--short"), "?? kernel/untracked\n")
	}
	status()
	t.sync()
	for range repeats / 3 {
		t.time("Warm `git status`", status)
	}

	t.timeSynced("`rsync` and sync", func() { run("rsync", "-a", "--exclude=.git", repository+"/", t.path("copy")) })
	expect("the copy", digestOf(t.path("copy")), want)
	maildirs(t)
}

// maildirs has each of several users receive, list, read, flag and delete mail, as a server does.
func maildirs(t *trial) {
	const users = 8
	boxes := make([]mailbox, users)
	t.timeSynced("Maildirs: 8 users, 2,000 steps each", func() {
		inParallel(users, func(user int) {
			box := &boxes[user]
			rng := rand.New(rand.NewPCG(uint64(user), 0))
			box.dir = t.path(fmt.Sprint("mail", user))
			check(os.MkdirAll(box.dir+"/tmp", 0o755))
			check(os.MkdirAll(box.dir+"/cur", 0o755))
			for step := range t.scaled(2000) {
				box.step(rng, step)
			}
		})
	})
	for _, box := range boxes {
		var want digest
		for _, m := range box.messages {
			want.add(m.name, m.text())
		}
		expect("a mailbox", digestOf(box.dir+"/cur"), want)
	}
}

type mailbox struct {
	dir      string
	messages []message
}

type message struct {
	name   string
	number int
}

func (m message) text() []byte { return noise(uint64(m.number), 1000+m.number%16*1000) }

func (b *mailbox) path(m message) string { return b.dir + "/cur/" + m.name }

func (b *mailbox) step(rng *rand.Rand, number int) {
	i := rng.IntN(max(len(b.messages), 1))
	switch dice := rng.IntN(10); {
	case dice < 3 || len(b.messages) == 0: // Receive.
		b.messages = append(b.messages, message{fmt.Sprint(number), number})
		m := b.messages[len(b.messages)-1]
		writeDurably(b.dir+"/tmp/"+m.name, b.path(m), m.text())
	case dice < 6: // Read.
		expect("a message", bytes.Equal(must(os.ReadFile(b.path(b.messages[i]))), b.messages[i].text()), true)
	case dice < 8: // Flag.
		from := b.path(b.messages[i])
		b.messages[i].name = fmt.Sprint(b.messages[i].number, ":", number)
		check(os.Rename(from, b.path(b.messages[i])))
	case dice < 9: // List.
		expect("the messages", len(must(os.ReadDir(b.dir+"/cur"))), len(b.messages))
	default: // Delete.
		check(os.Remove(b.path(b.messages[i])))
		b.messages = slices.Delete(b.messages, i, i+1)
	}
}

// writeDurably makes a file atomically and durably, by way of a temporary name.
func writeDurably(temporary, name string, data []byte) {
	f := must(os.Create(temporary))
	must(f.Write(data))
	check(f.Sync())
	check(f.Close())
	check(os.Rename(temporary, name))
	syncFile(filepath.Dir(name))
}
