import type { SettingsTable } from "../setting.ts";

export const runnerSettings = {} as const satisfies SettingsTable;
