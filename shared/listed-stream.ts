/** A standalone stream, as `GET /api/v1/streams` lists it. */
export interface ListedStream {
  /** Sorts by creation time, and serves only as a page's cursor. */
  id: string;
  name: string;
  contentType: string;
  /** In ISO 8601. */
  createdAt: string;
}
