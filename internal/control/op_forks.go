package control

import "time"

// A Fork is a fork and its origin, by absolute paths.
type Fork struct {
	Path, Origin string
	Time         time.Time
}

type forksResult struct {
	Forks []wireFork `json:",omitempty"`
	Top   []byte     `json:",omitempty"` // where the daemon has mounted the volume's root
}

// A wireFork has paths from the volume's root.
type wireFork struct {
	Path, Origin []byte
	Time         time.Time
}

var forksOp = declare("forks", handleForks, needs{
	paths:     []pathNeed{{kind: enclosingDirectory, use: locates}},
	snapshots: listsSnapshots,
})

// Forks lists the forks of the mount that holds path, oldest first. It leaves out any that the caller
// can reach neither directly nor by its origin.
func (c *Client) Forks(path string) (forks []Fork, _ error) {
	result, err := forksOp.call(c, onPaths(path), none{})
	if err != nil {
		return nil, err
	}
	absolute := c.absolutePaths(path, string(result.Top))
	for _, f := range result.Forks {
		forks = append(forks, Fork{Path: absolute(string(f.Path)), Origin: absolute(string(f.Origin)), Time: f.Time})
	}
	return forks, nil
}

func handleForks(c *command, _ none) (forksResult, error) {
	forks, err := c.volume.Forks()
	result := forksResult{Top: []byte(c.server.info.Mount)}
	for _, f := range forks {
		if c.reaches(f.Path, 0) || c.reaches(f.Origin, 0) {
			result.Forks = append(result.Forks, wireFork{Path: []byte(f.Path), Origin: []byte(f.Origin), Time: f.Time})
		}
	}
	return result, err
}
