package main

import "testing"

// agreeWithGrep defines "agree FLAGS PATTERN", which compares lines, messages and status for the directory d.
const agreeWithGrep = `
	outcome() { local status=0; "$@" > "$HOST/out" 2> "$HOST/err" || status=$?; echo $status; sort "$HOST/out"; sed 's/^osier //' "$HOST/err" | sort; }
	agree() { same "$LC_ALL $* $(outcome osier grep "$1" -- "$2" d)" "$LC_ALL $* $(outcome grep -rE "$1" -- "$2" d)"; }
`

func TestGrepFollowsTheLocale(t *testing.T) {
	mounted(t).Sh(agreeWithGrep + `
		mkdir d; printf '%s\n' 'a foo b' food 'un été chaud' mañana ÉTÉ > d/utf8; printf 'foo\ncaf\xe9 foo\nfoo again\n' > d/latin1
		for LC_ALL in C C.UTF-8; do for flags in -n -i -l; do
			for pattern in '\<foo\>' '\bété\b' '^\w+$' '^[[:alpha:]]+$' 'fo{,2}d' '^ma.ana' été caf 'caf.' $'\xe9'; do agree $flags "$pattern"; done
		done; done
		same "$(LC_ALL= LC_CTYPE= LANG=C.UTF-8 osier grep '^ma.ana' d)" d/utf8:mañana

		# RE2's syntax has one meaning in every locale, and prints lines in any encoding.
		for LC_ALL in C C.UTF-8; do
			same "$(osier grep '(?i)^.Té$' d)" d/utf8:ÉTÉ; osier grep '(?:caf[^\s])' d/latin1 | cmp - <(sed -n 2p d/latin1)
			refused back-references osier grep '(o)\1' d; refused '[\w-]' osier grep '[\w-]' d
		done`)
}

func TestGrepTakesAFileForBinaryWhereGrepDoes(t *testing.T) {
	mounted(t).Sh(agreeWithGrep + `
		mkdir d; { echo needle; seq 15000; printf '\0'; } > d/nul-in-the-second-chunk
		printf 'a\0needle\0' > d/between-nuls; printf '\0other\n' > d/no-match
		for flags in -n -l; do for pattern in needle '^needle$' 'a.needle'; do agree $flags "$pattern"; done; done

		# How far grep looks ahead depends on its version, so this is not compared with it.
		{ echo needle; seq 20000; printf '\0needle\n'; } > late-nul
		same "$(osier grep needle late-nul 2>&1 | xargs)" "needle osier grep: late-nul: binary file matches"`)
}
