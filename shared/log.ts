type Fields = Record<string, string | number | boolean | undefined>;

/** One JSON line. Fields are ids, counts and codes: never a payload or a key. */
export function log(level: "info" | "warn" | "error", event: string, fields: Fields = {}): void {
  console[level](JSON.stringify({ level, event, ...fields }));
}

/** Names an error and where it was thrown. Its message is left out, since it may quote a user's data. */
export function errorFields(error: unknown): Fields {
  if (!(error instanceof Error)) return { error: typeof error };
  const frames = (error.stack ?? "").split("\n").filter((line) => /^\s+at /.test(line));
  const { code } = error as { code?: unknown };
  return {
    error: error.name,
    code: typeof code === "string" ? code : /\bSQLITE_[A-Z_]+/.exec(error.message)?.[0],
    stack: frames
      .slice(0, 8)
      .map((line) => line.trim())
      .join(" < "),
  };
}
