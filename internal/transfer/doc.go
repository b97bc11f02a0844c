// Package transfer moves trees between a volume and uncompressed tar streams.
//
// It owns the mapping between the members of an archive and inodes: who owns what is imported,
// and what is left out because Linux or the importer's privileges do not allow it. Package
// tarball knows the bytes of an archive, and package vfs knows keys and POSIX rules.
//
// Invariants:
//
//   - An import is all or nothing, crash or not, and no member lands outside its destination.
//   - Whatever an import or export leaves out is counted in its result.
//   - An export is of one view of the volume, and makes no other operation wait.
package transfer
