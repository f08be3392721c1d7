import type { SettingsTable } from "../setting.ts";

export const requestSettings = {} as const satisfies SettingsTable;
