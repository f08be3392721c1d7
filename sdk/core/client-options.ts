import type { RetryOptions } from "../../shared/backoff.ts";

export interface ClientOptions {
  /** Tideway's address. Defaults to `TRIGGER_API_URL`. */
  baseURL?: string;
  /** A secret key or a public token. Defaults to `TRIGGER_SECRET_KEY`. */
  accessToken?: string;
  /** An older name for `accessToken`. */
  secretKey?: string;
  /** Gives a new public token when a subscription's has expired. */
  refreshAccessToken?: () => Promise<string>;
  /** How calls made outside a run are retried. */
  requestOptions?: { retry?: RetryOptions };
  /** Has no effect: Tideway has one version of streams. */
  future?: { v2RealtimeStreams?: boolean };
}

/** `ClientOptions` once the defaults have supplied an address and a credential. */
export interface Client extends Pick<ClientOptions, "requestOptions"> {
  baseURL: string;
  accessToken: string;
  refreshAccessToken?: () => Promise<string>;
}
