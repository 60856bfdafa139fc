package sqlite

import (
	"context"
	"database/sql"
	"errors"
	"time"

	driver "modernc.org/sqlite"
	sqlite3 "modernc.org/sqlite/lib"
)

const (
	// chunk is the most rows that a long job writes in one transaction.
	chunk = 4096
	// A writer tries for the file's lock every retry, for patience at most.
	// A long job leaves it free for pause between chunks, which is longer.
	retry    = 500 * time.Microsecond
	pause    = 3 * retry
	patience = 30 * time.Second
)

// conn is a connection that keeps its statements prepared. They run without a
// context, for which the driver would start a goroutine each time.
type conn struct {
	raw        *sql.Conn
	statements map[string]*sql.Stmt
}

func connect(ctx context.Context, pool *sql.DB) (*conn, error) {
	raw, err := pool.Conn(ctx)
	if err != nil {
		return nil, err
	}
	return &conn{raw, map[string]*sql.Stmt{}}, nil
}

func (c *conn) close() {
	for _, s := range c.statements {
		_ = s.Close()
	}
	_ = c.raw.Close()
}

func (c *conn) prepare(query string) (s *sql.Stmt, err error) {
	s = c.statements[query]
	if s == nil {
		s, err = c.raw.PrepareContext(context.Background(), query)
		if err == nil {
			c.statements[query] = s
		}
	}
	return s, err
}

func (c *conn) exec(query string, args ...any) error {
	s, err := c.prepare(query)
	if err == nil {
		_, err = s.Exec(args...)
	}
	return err
}

func (c *conn) execWhenFree(query string) error {
	for start := time.Now(); ; time.Sleep(retry) {
		err := c.exec(query)
		if !hasCode(err, sqlite3.SQLITE_BUSY) || time.Since(start) > patience {
			return err
		}
	}
}

func hasCode(err error, code int) bool {
	e, ok := errors.AsType[*driver.Error](err)
	return ok && e.Code()&0xff == code
}

// scanner is a row of a result.
type scanner interface{ Scan(into ...any) error }

type failedRow struct{ err error }

func (r failedRow) Scan(...any) error { return r.err }

func (c *conn) row(query string, args ...any) scanner {
	s, err := c.prepare(query)
	if err != nil {
		return failedRow{err}
	}
	return s.QueryRow(args...)
}

// each calls f for each row of a query's result.
func (c *conn) each(f func(scanner) error, query string, args ...any) error {
	s, err := c.prepare(query)
	if err != nil {
		return err
	}
	rows, err := s.Query(args...)
	if err != nil {
		return err
	}
	defer rows.Close()
	for rows.Next() {
		if err := f(rows); err != nil {
			return err
		}
	}
	return rows.Err()
}

// column returns the one column of a query's result.
func column[T any](c *conn, query string, args ...any) (values []T, err error) {
	var v T
	err = c.each(func(r scanner) error {
		err := r.Scan(&v)
		values = append(values, v)
		return err
	}, query, args...)
	return values, err
}

func (c *conn) transact(begin string, f func(*conn) error) error {
	if err := c.execWhenFree(begin); err != nil {
		return err
	}
	return c.finish(f)
}

// finish runs f in the transaction that has begun, and ends that.
func (c *conn) finish(f func(*conn) error) error {
	err := f(c)
	if err == nil {
		err = c.exec("COMMIT")
	}
	if err != nil {
		_ = c.exec("ROLLBACK") // some errors have rolled back already
	}
	return err
}
