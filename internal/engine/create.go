package engine

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"

	"github.com/osierfs/osier/internal/device"
	"github.com/osierfs/osier/internal/journal"
)

// creatingName is a marker file that exists while a store is being made. It tells a store that
// a crash left unfinished, which holds no data and is made again, from one that is damaged.
const creatingName = "osier.creating"

// createIfNew makes a store, unless dev holds one.
func createIfNew(dev device.Device, options Options) error {
	names, err := dev.List()
	if err != nil {
		return err
	}
	names = slices.DeleteFunc(names, func(name string) bool { return name == "lost+found" })
	has := func(name string) bool { return slices.Contains(names, name) }
	isNew := len(names) == 0 || has(creatingName)
	switch {
	case isNew && options.ReadOnly:
		return ErrNoStore
	case isNew:
		return create(dev, options)
	case has(superNames[0]) || has(superNames[1]) || has(journal.FileName):
		return nil
	}
	return fmt.Errorf("%w: it holds %q", errNotStore, names[0])
}

// create makes an empty store. The marker is durable before any other file exists, and goes only once all are.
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
	if err := createSuperblocks(dev, options); err != nil {
		return err
	}
	if err := dev.Remove(creatingName); err != nil {
		return err
	}
	return dev.Sync()
}

// createSuperblocks writes the checkpoint of an empty store that was closed.
func createSuperblocks(dev device.Device, options Options) error {
	var supers superblockFiles
	if err := supers.createMissing(dev); err != nil {
		return errors.Join(err, supers.close())
	}
	log := journal.Layout{StoreID: rand.Uint64(), Bytes: options.LogBytes}
	log.Start.Chain = log.StoreID
	err := supers.write(superblock{format: Format{Version: FormatVersion}, kind: options.Kind, closed: true, log: log})
	return errors.Join(err, supers.close())
}
