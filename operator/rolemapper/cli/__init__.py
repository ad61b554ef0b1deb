"""The `rolemapper` command. Each command imports what it needs when it runs, so that the offline ones start fast."""
