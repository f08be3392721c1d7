// Deployed versions.
/** A Worker takes a request of up to 100 MB on Cloudflare's smallest plan. */
export const MAX_ARCHIVE_BYTES = 100_000_000;
export const ARCHIVE_DOWNLOAD_ATTEMPTS = 10;
export const ARCHIVE_DOWNLOAD_TIMEOUT_MS = 300_000;
/** How long a version that would not start is left alone before a runner tries it again. */
export const FAILED_VERSION_RETRY_MS = 300_000;
export const MAX_VERSION_FAILURE_LENGTH = 4096;
