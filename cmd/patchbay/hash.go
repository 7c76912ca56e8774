package main

import (
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"
	"unicode/utf8"

	"github.com/spf13/cobra"
	"golang.org/x/term"

	"github.com/patchbay-router/patchbay/config"
	"github.com/patchbay-router/patchbay/protocol/auth"
)

func newHashCommand() *cobra.Command {
	rules := config.Default().Security.Password
	cmd := &cobra.Command{
		Use:   "hash-password",
		Short: "Make a user's password_hash for the security file",
		Long: `Make a user's password_hash for the security file.

The password is asked for at the terminal, or read as one line from standard input. The hash
serves the password, wampcra and wamp-scram methods. Keep it secret: it can answer a wampcra challenge.`,
		Example: `  patchbay hash-password
  patchbay hash-password --iterations 65536 < password.txt`,
		Args: func(_ *cobra.Command, args []string) error {
			if len(args) > 0 {
				return errors.New("give the password on standard input; other users can read a command's arguments")
			}
			return nil
		},
		RunE: func(cmd *cobra.Command, _ []string) error {
			password, err := readNewPassword(cmd.InOrStdin(), cmd.ErrOrStderr())
			if err != nil {
				return err
			}
			if n := utf8.RuneCountInString(password); n < max(rules.MinLength, 1) || n > rules.MaxLength {
				return fmt.Errorf("the password must have from %d to %d characters", max(rules.MinLength, 1), rules.MaxLength)
			}
			salting := auth.Salting{Iterations: rules.Iterations}
			_, _ = rand.Read(salting.Salt[:]) // it never fails
			hash, err := auth.HashPassword(auth.Secret(password), salting)
			if err != nil {
				return err
			}
			_, err = fmt.Fprintln(cmd.OutOrStdout(), hash.Text().Reveal())
			return err
		},
	}
	cmd.Flags().IntVar(&rules.Iterations, "iterations", rules.Iterations, fmt.Sprintf("PBKDF2 rounds, from %d to %d", auth.MinIterations, auth.MaxIterations))
	cmd.Flags().IntVar(&rules.MinLength, "min-length", rules.MinLength, "shortest password to accept, in characters")
	cmd.Flags().IntVar(&rules.MaxLength, "max-length", rules.MaxLength, "longest password to accept, in characters")
	return cmd
}

func readNewPassword(in io.Reader, prompts io.Writer) (string, error) {
	if file, ok := in.(*os.File); ok && term.IsTerminal(int(file.Fd())) {
		return askNewPassword(int(file.Fd()), prompts)
	}
	const maxInput = 64 << 10
	data, err := io.ReadAll(io.LimitReader(in, maxInput))
	if err != nil {
		return "", fmt.Errorf("cannot read the password: %w", err)
	}
	// Editors add a byte order mark and line ends; blanks may be meant.
	password := strings.TrimRight(strings.TrimPrefix(string(data), "\ufeff"), "\r\n")
	if !utf8.ValidString(password) || strings.ContainsAny(password, "\r\n\x00") {
		return "", errors.New("standard input must hold the password as one line of UTF-8 text")
	}
	return password, nil
}

func askNewPassword(terminal int, prompts io.Writer) (string, error) {
	var answers [2]string
	for i, prompt := range [...]string{"Password: ", "Again: "} {
		fmt.Fprint(prompts, prompt)
		answer, err := term.ReadPassword(terminal)
		fmt.Fprintln(prompts)
		if err != nil {
			return "", fmt.Errorf("cannot read the password: %w", err)
		}
		answers[i] = string(answer)
	}
	if answers[0] != answers[1] {
		return "", errors.New("the two passwords differ")
	}
	return answers[0], nil
}
