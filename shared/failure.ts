export interface FailureDetails {
  /** A stable name for programs to match on. */
  code?: string;
  headers?: Record<string, string>;
  /** More fields for the response body. */
  body?: Record<string, unknown>;
}

/** An expected refusal, with the status and message that the caller gets. Any other error is a fault. */
export class Failure extends Error {
  override readonly name = "Failure";
  readonly status: number;
  readonly details: FailureDetails;

  constructor(status: number, message: string, details: FailureDetails = {}) {
    super(message);
    this.status = status;
    this.details = details;
  }
}

/** Clients retry 409, 429 and 5xx unless they are told not to. */
export const DO_NOT_RETRY = { "x-should-retry": "false" } as const;

export function notFound(what: string): Failure {
  return new Failure(404, `${what} not found`, { code: "not_found" });
}

export function unsupported(what: string, advice?: string): Failure {
  const message = `Tideway does not support ${what}.${advice ? ` ${advice}` : ""}`;
  return new Failure(422, message, { code: "unsupported", headers: DO_NOT_RETRY });
}

export function tooLarge(what: string, limitBytes: number, sizeBytes?: number): Failure {
  const size = sizeBytes === undefined ? "" : ` ${sizeBytes} bytes,`;
  return new Failure(413, `${what} is${size} over the limit of ${limitBytes} bytes`, { code: "too_large" });
}

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}

/** The answer to a write by an attempt that has been replaced. */
export function staleAttempt(attempt: number): Failure {
  return new Failure(409, `Attempt ${attempt} of this run has ended`, {
    code: "stale_attempt",
    headers: DO_NOT_RETRY,
  });
}
