import type { Command } from 'commander';

export function enrollCommands(_program: Command): void {}
