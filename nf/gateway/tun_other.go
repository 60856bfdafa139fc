//go:build !linux

package gateway

import (
	"errors"
	"log/slog"
	"os"
)

func createTUN(string) (*os.File, error) { return nil, errors.ErrUnsupported }

func configureTUN(string, int, []*pool, *slog.Logger) error { return errors.ErrUnsupported }
