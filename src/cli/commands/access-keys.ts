import type { Command } from 'commander';

export function accessKeyCommands(_program: Command): void {}
