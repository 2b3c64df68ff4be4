"""The CIA null: sound the channel, build the precoder from the estimate, and measure the depth."""
