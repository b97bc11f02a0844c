package git

import (
	"slices"
	"strings"
)

// A setting is one variable in a file with the syntax of git-config(1).
type setting struct {
	// name is "section.key" in lower case. A subsection is written "*", as in "submodule.*.path".
	name  string
	value string
	// start and end are the offsets of the text "key = value", with any comment after it.
	start, end int
}

// parseConfig returns the settings in a file's text. It follows no includes, and nor does
// git when it looks for its work tree. Reading the file here saves starting git for each fork.
func parseConfig(text string) (settings []setting) {
	section := ""
	for at := 0; at < len(text); {
		rest := text[at:]
		switch {
		case rest[0] == '[':
			header := rest[:headerLength(rest)]
			name, _, hasSubsection := strings.Cut(strings.Trim(header, "[]"), `"`)
			section = strings.ToLower(strings.TrimSpace(name))
			if hasSubsection {
				section += ".*"
			}
			at += len(header)
		case rest[0] == '#' || rest[0] == ';':
			at += lineLength(rest)
		case isKeyByte(rest[0]):
			keyLength := 0
			for keyLength < len(rest) && isKeyByte(rest[keyLength]) {
				keyLength++
			}
			value, length := parseValue(rest[keyLength:])
			end := at + keyLength + length
			settings = append(settings, setting{section + "." + strings.ToLower(rest[:keyLength]), value, at, end})
			at = end
		default:
			at++
		}
	}
	return settings
}

func isKeyByte(c byte) bool {
	return 'a' <= c && c <= 'z' || 'A' <= c && c <= 'Z' || '0' <= c && c <= '9' || c == '-'
}

func lineLength(text string) int {
	line, _, _ := strings.Cut(text, "\n")
	return len(line)
}

// headerLength returns the length of the section header that starts text.
func headerLength(text string) int {
	quoted := false
	for i := 0; i < len(text); i++ {
		switch text[i] {
		case '\\':
			i++
		case '"':
			quoted = !quoted
		case ']':
			if !quoted {
				return i + 1
			}
		}
	}
	return len(text)
}

// configEscapes says what a backslash and a byte stand for. Any other byte stands for itself.
var configEscapes = [...]struct{ written, meant string }{{"n", "\n"}, {"t", "\t"}, {"b", "\b"}, {"\n", ""}}

func unescape(written string) string {
	for _, escape := range configEscapes {
		if escape.written == written {
			return escape.meant
		}
	}
	return written
}

// parseValue reads what follows a key. The length goes up to the newline that ends the value.
func parseValue(text string) (value string, length int) {
	i := len(text) - len(strings.TrimLeft(text, " \t"))
	if !strings.HasPrefix(text[i:], "=") {
		return "true", lineLength(text)
	}
	var out strings.Builder
	quoted := false
	kept := 0 // the length of out without the unquoted spaces at its end
	for i++; i < len(text) && text[i] != '\n'; i++ {
		switch c := text[i]; {
		case !quoted && (c == '#' || c == ';'):
			return out.String()[:kept], i + lineLength(text[i:])
		case !quoted && (c == ' ' || c == '\t' || c == '\r'):
			if out.Len() > 0 {
				out.WriteByte(c)
			}
			continue
		case c == '"':
			quoted = !quoted
		case c == '\\' && i+1 < len(text):
			i++
			out.WriteString(unescape(text[i : i+1]))
		default:
			out.WriteByte(c)
		}
		kept = out.Len()
	}
	return out.String()[:kept], i
}

// configValues returns the values of a setting in the file at path. Git obeys the last.
func configValues(path, name string) (values []string) {
	for _, s := range parseConfig(readFile(path)) {
		if s.name == name {
			values = append(values, s.value)
		}
	}
	return values
}

// withValue returns a file's text with a new value wherever it has the setting. An empty
// value removes the setting.
func withValue(text, name, value string) string {
	line := ""
	if value != "" {
		escaped := strings.NewReplacer(`\`, `\\`, `"`, `\"`, "\n", `\n`).Replace(value)
		line = name[strings.LastIndex(name, ".")+1:] + ` = "` + escaped + `"`
	}
	for _, s := range slices.Backward(parseConfig(text)) {
		if s.name == name {
			text = text[:s.start] + line + text[s.end:]
		}
	}
	return text
}
