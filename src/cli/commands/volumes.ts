import type { Command } from 'commander';

export function volumeCommands(_program: Command): void {}
