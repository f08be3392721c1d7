import type { SettingsTable } from "../setting.ts";

export const batchSettings = {} as const satisfies SettingsTable;
