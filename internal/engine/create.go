package engine

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"

	"github.com/osierfs/osier/internal/device"
	"github.com/osierfs/osier/internal/journal"
)

// creatingName is there for as long as a store is being made. It tells a store
// that was never finished, and may be made again, from one that is damaged.
const creatingName = "osier.creating"

// createIfNew makes a store, unless dev holds one.
func createIfNew(dev device.Device, options Options) error {
	names, err := dev.List()
	if err != nil {
		return err
	}
	names = slices.DeleteFunc(names, func(name string) bool { return name == "lost+found" })
	switch has := func(name string) bool { return slices.Contains(names, name) }; {
	case options.ReadOnly && (len(names) == 0 || has(creatingName)):
		return ErrNoStore
	case len(names) == 0 || has(creatingName):
		return create(dev, options)
	case has(superNames[0]) || has(superNames[1]) || has(journal.FileName):
		return nil
	}
	return fmt.Errorf("%w: it holds %q", errNotStore, names[0])
}

func create(dev device.Device, options Options) error {
	marker, err := dev.Create(creatingName)
	if err != nil {
		return err
	}
	if err := errors.Join(marker.Close(), dev.Sync()); err != nil {
		return err
	}
	if err := journal.Create(dev, options.LogBytes); err != nil {
		return err
	}
	var supers superblocks
	if err = supers.create(dev); err == nil {
		log := journal.Layout{StoreID: rand.Uint64(), Bytes: options.LogBytes}
		log.Start.Chain = log.StoreID
		err = supers.write(superblock{kind: options.Kind, closed: true, log: log})
	}
	if err := errors.Join(err, supers.close()); err != nil {
		return err
	}
	if err := dev.Remove(creatingName); err != nil {
		return err
	}
	return dev.Sync()
}
