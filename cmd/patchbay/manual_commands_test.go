package main

import (
	"regexp"
	"slices"
	"strings"
	"testing"
)

// shownCommand is a command of a shell block, with the output that a console block shows under it.
type shownCommand struct {
	at, output string
	words      []string
}

var (
	shellWord  = regexp.MustCompile(`(?:'[^']*'|"[^"]*"|[^\s'"])+`)
	quotedPart = regexp.MustCompile(`'([^']*)'|"([^"]*)"`)
	// runsPatchbay matches what may stand before the command's own words.
	runsPatchbay = regexp.MustCompile(`^(?:sudo |\w+=\S* )*(?:go run \./cmd/|\./|bin/)?patchbay `)
)

// shellWords splits a line's first command as a shell would.
func shellWords(line string) (words []string) {
	for _, word := range shellWord.FindAllString(runsPatchbay.ReplaceAllString(strings.TrimSpace(line), "patchbay "), -1) {
		if strings.ContainsAny(word[:1], "#&|<>") {
			break
		}
		words = append(words, quotedPart.ReplaceAllString(word, "$1$2"))
	}
	return words
}

func (p page) commands() (commands []shownCommand) {
	for _, block := range p.blocks {
		for line := range strings.Lines(strings.ReplaceAll(block.text, "\\\n", " ")) {
			typed, prompted := strings.CutPrefix(line, "$ ")
			if block.language == "console" && !prompted && len(commands) > 0 {
				commands[len(commands)-1].output += line
			} else if words := shellWords(typed); len(words) > 0 && (block.language == "sh" || block.language == "console") {
				commands = append(commands, shownCommand{at: block.at, words: words})
			}
		}
	}
	return commands
}

func TestManualCommandsParse(t *testing.T) {
	t.Parallel()
	lines := 0
	for _, p := range readManual(t) {
		for _, shown := range p.commands() {
			if shown.words[0] != "patchbay" {
				continue
			}
			lines++
			cmd, args, err := newRootCommand().Find(shown.words[1:])
			if cmd.InitDefaultHelpFlag(); err == nil {
				err = cmd.ParseFlags(args)
			}
			if err == nil {
				err = cmd.ValidateArgs(cmd.Flags().Args())
			}
			if err != nil || !cmd.Runnable() {
				t.Errorf("%s: %s does not run: %v", shown.at, shown.words, err)
			}
		}
	}
	wantSome(t, "command lines", lines)
}

// Prose may leave out a command's arguments, or put capitals or dots in their place.
func TestManualNamesRealCommands(t *testing.T) {
	t.Parallel()
	placeholder, mentions := regexp.MustCompile(`^([A-Z]+|\.\.\.)$`), 0
	for _, p := range readManual(t) {
		for _, span := range p.spans() {
			if !runsPatchbay.MatchString(span.text) {
				continue
			}
			mentions++
			root := newRootCommand()
			root.InitDefaultCompletionCmd()
			cmd, args, err := root.Find(slices.DeleteFunc(shellWords(span.text)[1:], placeholder.MatchString))
			if err != nil {
				t.Errorf("%s: %v", span.at, err)
				continue
			}
			cmd.InitDefaultHelpFlag()
			for _, arg := range args {
				name, isFlag := strings.CutPrefix(strings.Split(arg, "=")[0], "--")
				if isFlag && cmd.Flag(name) == nil || !isFlag && cmd.HasSubCommands() {
					t.Errorf("%s: %s has no %s", span.at, cmd.CommandPath(), arg)
				}
			}
		}
	}
	wantSome(t, "commands in prose", mentions)
}
