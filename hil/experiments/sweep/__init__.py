"""The sweep over P, rho and any other axis: residual and harvested DC beside the model. Every campaign has one."""
