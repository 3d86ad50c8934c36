import type { Command } from 'commander';

export function groupCommands(_program: Command): void {}
