package main

import (
	"os"
	"regexp"
	"strings"
	"testing"

	"github.com/osierfs/osier/internal/testing/sandbox"
	"github.com/osierfs/osier/internal/testing/testkit"
)

// TestTour types each command of the tour, and must see what the page shows. There, … is any text in a line.
func TestTour(t *testing.T) {
	testkit.NeedTools(t, "make", "cc", "git", "sqlite3")
	s := sandbox.ForMounts(t) // It runs alone, since it makes mount namespaces.
	s.Mnt = s.Host + "/app"
	page, err := os.ReadFile("../../docs/tour.md")
	noError(t, err)
	var shown string
	var commands []string
	for _, block := range regexp.MustCompile("(?s)```console\n(.*?)```").FindAllStringSubmatch(string(page), -1) {
		for line := range strings.Lines(block[1]) {
			shown += line
			if strings.HasPrefix(line, "$ ") {
				commands = append(commands, strings.TrimSpace(line[2:]))
			}
		}
	}
	got, err := s.Run(`
		export HOME=$HOST GIT_CONFIG_NOSYSTEM=1; unset MAKEFLAGS MAKELEVEL XDG_CONFIG_HOME XDG_DATA_HOME
		ln -s /bin/false bin/systemctl # This machine's systemd must not hear of the tour.
		git config --global user.name tester; git config --global user.email tester@example.com
		trap - ERR
		for command; do
			echo "$ $command"
			eval "$command" 2>&1 || [[ $? = 1 && $command = "osier diff"* ]]
		done`, commands...)
	want := regexp.MustCompile("^" + strings.ReplaceAll(regexp.QuoteMeta(shown), "…", ".*") + "$")
	if err != nil || len(commands) == 0 || !want.MatchString(got) {
		t.Errorf("the tour goes otherwise (%v):\n%s", err, got)
	}
}
