package adopt

import (
	"fmt"
	"os"
	"slices"
	"strconv"
	"strings"

	"github.com/osierfs/osier/internal/mount"
)

// warnOfHolders names the programs that use the folder at path, except for those in warned, to which it adds.
// They will go on using the original. Linux shows an ordinary user only that user's own programs.
func (a *adoption) warnOfHolders(path string, warned map[int]bool) {
	const maxNamed = 10
	entries, _ := os.ReadDir("/proc") // Without /proc there is nobody to name.
	callers := callers()
	var holders []string
	for _, entry := range entries {
		pid, err := strconv.Atoi(entry.Name())
		if err != nil || pid == os.Getpid() || warned[pid] {
			continue
		}
		proc := "/proc/" + entry.Name()
		use := "has a file open"
		if !hasFileIn(proc, path) {
			// The shell that runs this command is told to cd at the end.
			if dir, _ := os.Readlink(proc + "/cwd"); !mount.Within(dir, path) || slices.Contains(callers, pid) {
				continue
			}
			use = "has its working directory there"
		}
		warned[pid] = true
		name, _ := os.ReadFile(proc + "/comm")
		holders = append(holders, fmt.Sprintf("%s (pid %d) %s", strings.TrimSpace(string(name)), pid, use))
	}
	if len(holders) > maxNamed {
		holders = append(holders[:maxNamed], fmt.Sprintf("and %d more", len(holders)-maxNamed))
	}
	if len(holders) > 0 {
		a.Warn(fmt.Sprintf("these programs have the folder open. Until you restart them, or cd again in a shell, "+
			"what they write goes to the original and not to the mount:\n  %s", strings.Join(holders, "\n  ")))
	}
}

// hasFileIn reports whether a process has something in dir open or mapped. proc is its directory in /proc.
func hasFileIn(proc, dir string) bool {
	fds, _ := os.ReadDir(proc + "/fd") // The process may have ended, or be another user's.
	for _, fd := range fds {
		if path, _ := os.Readlink(proc + "/fd/" + fd.Name()); mount.Within(path, dir) {
			return true
		}
	}
	maps, _ := os.ReadFile(proc + "/maps")
	return strings.Contains(string(maps), "  "+strings.ReplaceAll(dir, "\n", `\012`)+"/")
}

// callers returns the process that has started this one and, while they have the same working directory
// as it, those above it. So it includes the shell even if a program such as sudo or time stands between.
func callers() (pids []int) {
	var first string
	for pid := os.Getppid(); pid > 1; {
		proc := "/proc/" + strconv.Itoa(pid)
		dir, _ := os.Readlink(proc + "/cwd")
		if pids == nil {
			first = dir
		} else if dir != first {
			break
		}
		pids = append(pids, pid)
		status, _ := os.ReadFile(proc + "/status")
		_, rest, _ := strings.Cut(string(status), "\nPPid:\t")
		parent, _, _ := strings.Cut(rest, "\n")
		pid, _ = strconv.Atoi(parent) // A process that has ended gives 0.
	}
	return pids
}
