// Package query compares and searches whole trees: diff, find and grep.
//
// It reads a volume through vfs.Subtree, and changes nothing. Find and Grep scan ranges of keys
// on all cores instead of walking directories. Diff skips whatever two trees share.
//
// Invariants:
//
//   - A query answers from one view of the volume, taken at the call, and holds no lock of
//     the volume while it runs. So a slow caller makes no other operation wait.
//   - The caller's function for results is never called concurrently. The first error that it
//     returns ends the query, as does the end of the context.
package query
