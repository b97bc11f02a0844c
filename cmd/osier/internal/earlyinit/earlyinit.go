// Package earlyinit calls [mountcall.RunPlainCommand] while the osier program is starting.
//
// The call needs a package of its own. Package main is initialized last, which is too
// late, and an init function in mountcall would run in every program that imports it.
// Only the osier program can import a package in this folder.
//
// Go initializes next the package with the first import path, among those whose imports
// are all initialized. This path sorts before "os" and "time", on which nearly every
// library depends, so this package runs before them.
// TestPlainCommandsEndBeforeTheLibrariesStart checks that it does.
package earlyinit

import "github.com/osierfs/osier/internal/mountcall"

func init() { mountcall.RunPlainCommand() }
