// Package express carries out a plain "osier clone DIR DST" or "osier rm PATH" while the
// program is still starting, and exits. Most of such a command's time is otherwise
// spent in the init functions of libraries, and in setting up flags and JSON.
//
// Go runs this package's init before theirs because it does not import os, nor anything
// that does. Whatever is unusual, or fails, it leaves to the command proper, which
// tries again and knows how to explain.
package express

import (
	"syscall"

	"github.com/osierfs/osier/internal/quick"
)

func init() {
	args := arguments()
	if len(args) == 3 && args[0] == "clone" && quick.Clone(args[1], args[2]) == nil ||
		len(args) == 2 && args[0] == "rm" && quick.Remove(args[1]) == nil {
		syscall.Exit(0)
	}
}

// arguments is os.Args[1:], or nil if they are long or include a flag.
func arguments() (args []string) {
	fd, err := syscall.Open("/proc/self/cmdline", syscall.O_RDONLY, 0)
	if err != nil {
		return nil
	}
	var line [2048]byte
	n, err := syscall.Read(fd, line[:])
	if syscall.Close(fd) != nil || err != nil || n <= 0 || n == len(line) {
		return nil
	}
	start := 0
	for i, c := range line[:n] {
		if c == '-' && i == start {
			return nil
		} else if c == 0 {
			args, start = append(args, string(line[start:i])), i+1
		}
	}
	return args[min(1, len(args)):]
}
