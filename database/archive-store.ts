/** Where R2 keeps the archive of a deployed version. */
export function archiveKey(environmentId: string, archiveHash: string): string {
  return `${environmentId}/versions/${archiveHash}`;
}
