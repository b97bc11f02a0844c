// Package isolate runs a command in a mount namespace of its own, with some directories
// bind-mounted over others. Apart from those mounts the command behaves as if its caller
// had started it directly: it has the same user, capabilities, descriptors, process group
// and terminal, and its signals and status pass through.
//
// A process with several threads cannot enter a new user namespace, and Go can run no code
// between fork and exec. So the child is first this program again, as the helper. The helper
// mounts, gives up the capabilities that it needed for that, and then becomes the command.
//
//	process.go, plan.go   starting the helper, and telling it what to mount
//	wait.go, signal.go    relaying signals and stops, and ending as the command did
//	helper.go, exec.go    the helper's side
//	capability.go         which capabilities the helper gets, and the command keeps
//
// The package keeps one invariant: the command starts only once every mount is in place.
//
// [Start], [Process.Run] and [RunHelper] must be called on the process's main thread, by a
// goroutine that is locked to it. The kernel gives that thread the process's signals, and
// ties the command's life to the thread that started it.
package isolate
