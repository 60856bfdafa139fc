package open5gsconf

import (
	"regexp"
	"strings"

	"github.com/covey-epc/covey/internal/yamlconf"
)

// statement is one of a freeDiameter file:
//
//	Key;   Key = "a", "b";   Key = "a" : "b";   Key = "a" { statements };
type statement struct {
	yamlconf.Place
	name   string // in lower case, as freeDiameter ignores case
	values []string
	block  []statement
}

var lexeme = regexp.MustCompile(`\n|#.*|"[^"\n]*"|[\w.-]+|\S`)

type lexer struct {
	file  string
	words []string
	line  int
}

func parseStatements(file string, text []byte) ([]statement, error) {
	l := lexer{file: file, words: lexeme.FindAllString(string(text), -1), line: 1}
	return l.statements("")
}

// next returns "" at the end.
func (l *lexer) next() string {
	for len(l.words) > 0 {
		word := l.words[0]
		l.words = l.words[1:]
		if word == "\n" {
			l.line++
		} else if word[0] != '#' {
			return word
		}
	}
	return ""
}

func (l *lexer) statements(end string) (all []statement, err error) {
	for word := l.next(); word != end; word = l.next() {
		s := statement{Place: yamlconf.Place{File: l.file, Line: l.line, Key: word}, name: strings.ToLower(word)}
		switch {
		case word == "":
			return nil, s.Errorf("a } is missing")
		case !isWord(word):
			s.Key = ""
			return nil, s.Errorf("a key is expected, not %q", word)
		}
		word = l.next()
		if word == "=" {
			for more := true; more; more = word == "," || word == ":" {
				value := l.next()
				if quoted := len(value) > 1 && value[0] == '"'; !quoted && !isWord(value) {
					return nil, s.Errorf("a value is expected, in double quotes if it is text")
				}
				s.values, word = append(s.values, strings.Trim(value, `"`)), l.next()
			}
		}
		if word == "{" && end == "" {
			s.block, err = l.statements("}")
			if err != nil {
				return nil, err
			}
			word = l.next()
		}
		if word != ";" {
			return nil, s.Errorf("a semicolon is missing")
		}
		all = append(all, s)
	}
	return all, nil
}

func isWord(s string) bool {
	return s != "" && (s[0] >= '0' && s[0] <= '9' || s[0]|0x20 >= 'a' && s[0]|0x20 <= 'z')
}
