import { afterEach, expect, test, vi } from "vitest";
import { spellOutUrl } from "./database.ts";

afterEach(() => vi.unstubAllEnvs());

test.for([
  ["postgres://localhost", "postgres://app:none@localhost:5432/app"],
  ["postgres://me@localhost/jobs", "postgres://me:none@localhost:5432/jobs"],
  [
    "postgresql://me:p%40ss@db:6432/jobs?sslmode=require",
    "postgresql://me:p%40ss@db:6432/jobs?sslmode=require",
  ],
])("%s is spelled out as %s", ([given = "", expected]) => {
  for (const name of ["PGUSERNAME", "PGPASSWORD", "PGPORT", "PGDATABASE"]) vi.stubEnv(name, undefined);
  vi.stubEnv("PGUSER", "app");
  expect(spellOutUrl(given)).toBe(expected);
});
