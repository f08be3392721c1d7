/** An expected failure of a command: the CLI prints its message as one line and exits with 1. */
export class CommandFailure extends Error {
  override name = "CommandFailure";
}

/** The `code` of a Node system error, such as `ENOENT`. */
export function errorCode(error: unknown): string | undefined {
  const code: unknown = error instanceof Error ? Reflect.get(error, "code") : undefined;
  return typeof code === "string" ? code : undefined;
}
