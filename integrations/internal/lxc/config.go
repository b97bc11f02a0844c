package lxc

import (
	"fmt"
	"iter"
	"os"
	"path/filepath"
	"strings"
)

// A configFile is a file in the format of lxc.container.conf(5), with all that it includes.
type configFile struct {
	path  string
	lines []*line
}

// A line is one line of a configFile.
type line struct {
	text       string        // as it is written out, so that comments and layout survive
	key, value string        // empty unless the line is a setting
	included   []*configFile // for lxc.include
}

func (l *line) set(value string) {
	l.value = value
	l.text = l.key + " = " + value
}

// readConfig reads a file that is depth includes away from the first.
func readConfig(path string, depth int) (*configFile, error) {
	const maxDepth = 32
	if depth > maxDepth {
		return nil, fmt.Errorf("%s includes itself", path)
	}
	text, err := os.ReadFile(path)
	if err != nil {
		return nil, err
	}
	f := &configFile{path: path}
	for text := range strings.Lines(string(text)) {
		l := &line{text: strings.TrimSuffix(text, "\n")}
		if key, value, ok := strings.Cut(strings.TrimSpace(text), "="); ok && !strings.HasPrefix(key, "#") {
			l.key = strings.TrimSpace(key)
			l.value = unquote(strings.TrimSpace(value))
		}
		if l.key == "lxc.include" && l.value != "" {
			if l.included, err = readIncluded(l.value, depth+1); err != nil {
				return nil, err
			}
		}
		f.lines = append(f.lines, l)
	}
	return f, nil
}

func unquote(value string) string {
	if n := len(value); n >= 2 && value[0] == value[n-1] && (value[0] == '"' || value[0] == '\'') {
		return value[1 : n-1]
	}
	return value
}

// readIncluded reads the file at path, or for a directory, each of its files that ends in .conf.
func readIncluded(path string, depth int) (files []*configFile, _ error) {
	paths := []string{path}
	if entries, err := os.ReadDir(path); err == nil {
		paths = nil
		for _, e := range entries {
			if strings.HasSuffix(e.Name(), ".conf") {
				paths = append(paths, filepath.Join(path, e.Name()))
			}
		}
	}
	for _, path := range paths {
		f, err := readConfig(path, depth)
		if err != nil {
			return nil, err
		}
		files = append(files, f)
	}
	return files, nil
}

// settings yields each setting and the file that has it, in the order in which LXC applies them.
func (f *configFile) settings() iter.Seq2[*configFile, *line] {
	return func(yield func(*configFile, *line) bool) {
		for _, l := range f.lines {
			if l.key != "" && !yield(f, l) {
				return
			}
			for _, included := range l.included {
				for file, l := range included.settings() {
					if !yield(file, l) {
						return
					}
				}
			}
		}
	}
}

// values returns the values of a key that may be set many times. As in LXC, an empty value
// clears those before it.
func (f *configFile) values(key string) (values []string) {
	for _, l := range f.settings() {
		if l.key != key {
			continue
		}
		if l.value == "" {
			values = nil
		} else {
			values = append(values, l.value)
		}
	}
	return values
}

// value returns the value of a key for which the last setting wins.
func (f *configFile) value(key string) string {
	if values := f.values(key); len(values) > 0 {
		return values[len(values)-1]
	}
	return ""
}

func (f *configFile) text() []byte {
	var text []byte
	for _, l := range f.lines {
		text = append(text, l.text...)
		text = append(text, '\n')
	}
	return text
}

// DefaultPath returns where LXC keeps this user's containers.
func DefaultPath() string {
	config := "/etc/lxc/lxc.conf"
	path := "/var/lib/lxc"
	if os.Geteuid() != 0 {
		home := os.Getenv("HOME")
		config = home + "/.config/lxc/lxc.conf"
		path = home + "/.local/share/lxc"
	}
	if f, err := readConfig(config, 0); err == nil && f.value("lxc.lxcpath") != "" {
		return f.value("lxc.lxcpath")
	}
	return path
}
