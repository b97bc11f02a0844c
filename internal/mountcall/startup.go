package mountcall

import (
	"syscall"
)

// RunPlainCommand carries out the process's command line if that is "clone SRC DST" or
// "rm PATH" with no flag, and exits with status 0. It returns if the command line is
// anything else, or if the command fails. The full command then tries again, and reports
// the error properly.
//
// Only the osier program calls it, before its libraries are initialized. Those libraries,
// flag parsing and JSON would nearly double the time that such a command takes.
func RunPlainCommand() {
	args := arguments()
	if len(args) == 3 && args[0] == "clone" && Clone(args[1], args[2]) == nil ||
		len(args) == 2 && args[0] == "rm" && Remove(args[1]) == nil {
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
