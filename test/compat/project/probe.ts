// How a task tells the scenario what it is doing. The other end is `../probe-server.ts`.

export function probeUrl(path: string): string {
  return `${process.env.PROBE_URL}${path}`;
}

/** Adds `event` to the list kept under `key`, which is usually a run id. */
export async function note(key: string, event: unknown): Promise<void> {
  const body = JSON.stringify(event);
  await (await fetch(probeUrl(`/notes/${key}`), { method: "POST", body })).text();
}

/** Holds the task, still executing, until the scenario opens the gate. */
export async function passGate(key: string): Promise<void> {
  await (await fetch(probeUrl(`/gates/${key}`))).text();
}
