package mountcall

import "syscall"

// RunPlainCommand carries out the process's command line if that is "clone SRC DST" or
// "rm PATH" with no flag, and exits with status 0. It returns if the command line is
// anything else, or if the command fails. The full command then tries again, and reports
// the error properly.
//
// Only the osier program calls it, before its libraries are initialized. Those libraries,
// flag parsing and JSON would nearly double the time that such a command takes.
func RunPlainCommand() {
	var err error
	switch args := plainArguments(); {
	case len(args) == 3 && args[0] == "clone":
		err = Clone(args[1], args[2])
	case len(args) == 2 && args[0] == "rm":
		err = Remove(args[1])
	default:
		return
	}
	if err == nil {
		syscall.Exit(0)
	}
}

// plainArguments returns what os.Args[1:] will be. It returns nil if the command line is
// long, has a flag, or cannot be read.
func plainArguments() []string {
	const maxLineBytes = 2048
	fd, err := syscall.Open("/proc/self/cmdline", syscall.O_RDONLY, 0)
	if err != nil {
		return nil
	}
	var line [maxLineBytes]byte
	n, readErr := syscall.Read(fd, line[:])
	closeErr := syscall.Close(fd)
	if readErr != nil || closeErr != nil || n == maxLineBytes {
		return nil
	}
	// A NUL ends each argument.
	var args []string
	start := 0
	for i, c := range line[:n] {
		switch {
		case c == '-' && i == start:
			return nil
		case c == 0:
			args = append(args, string(line[start:i]))
			start = i + 1
		}
	}
	if len(args) == 0 {
		return nil
	}
	return args[1:]
}
