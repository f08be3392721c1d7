import type { SettingsTable } from "../setting.ts";

export const officialCliSettings = {} as const satisfies SettingsTable;
