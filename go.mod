module github.com/osierfs/osier

go 1.26.8

require (
	github.com/klauspost/compress v1.20.5
	github.com/minio/minlz v1.2.4
	github.com/zeebo/xxh3 v1.1.0
	golang.org/x/sys v0.50.0
)

require (
	github.com/hanwen/go-fuse/v2 v2.12.1 // indirect
	github.com/klauspost/cpuid/v2 v2.2.10 // indirect
)
