package mount

// A Point is a mount of any file system.
type Point struct {
	Dir   string // where it is mounted
	Store string // the store's folder, or "" if it is not an Osier mount
}

// Points returns the mounts of this process's namespace. Of several on one directory, the last is on top.
func Points() ([]Point, error) {
	rows, err := readMountinfo(ownMountinfo)
	points := make([]Point, len(rows))
	for i, row := range rows {
		points[i].Dir = row.point
		if row.fsType == fsType {
			points[i].Store = row.source
		}
	}
	return points, err
}
