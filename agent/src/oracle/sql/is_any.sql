utgrid_raised := '{number}';
