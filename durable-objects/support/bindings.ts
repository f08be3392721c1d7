/** Postgres and R2. Each object's own binding is declared by its `client.ts`. */
export interface StorageBindings {
  HYPERDRIVE: Hyperdrive;
  STORAGE: R2Bucket;
}
